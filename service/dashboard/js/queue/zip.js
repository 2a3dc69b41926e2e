// Several files as one zip archive, stored as they are. The archive only refers to the files, so
// it takes no memory, and the same files give the same bytes.

const MOST_FILES = 0xfffe;
const MOST_BYTES = 0xfffffffe;
const UTF8_NAMES = 0x800;
const FIRST_DATE = 0x21; // 1 January 1980

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});

async function crc32(file) {
  const reader = file.stream().getReader();
  let crc = -1;
  for (let part; !(part = await reader.read()).done;)
    for (const byte of part.value) crc = CRC_TABLE[(crc ^ byte) & 255] ^ (crc >>> 8);
  return ~crc >>> 0;
}

const u16 = (value) => [value & 255, (value >>> 8) & 255];
const u32 = (value) => [...u16(value), ...u16(value >>> 16)];
const record = (...fields) => Uint8Array.from(fields.flat(2));

/** `entries` are `[name, file]`. */
export async function zip(entries) {
  const [body, index] = [[], []];
  let offset = 0;
  const size = entries.reduce((sum, [name, file]) => sum + file.size + 76 + 6 * name.length, 22);
  if (entries.length > MOST_FILES || size > MOST_BYTES)
    throw new Error("The page packs at most 65,534 images and 4 GB. Choose the one series.");
  for (const [text, file] of entries) {
    const name = [...new TextEncoder().encode(text)];
    const flags = [20, UTF8_NAMES, 0, 0, FIRST_DATE].flatMap(u16);
    const sizes = [await crc32(file), file.size, file.size].flatMap(u32);
    const shared = [flags, sizes, u16(name.length), u16(0)];
    const head = record(u32(0x04034b50), shared, name);
    index.push(record(u32(0x02014b50), u16(20), shared, Array(10).fill(0), u32(offset), name));
    body.push(head, file);
    offset += head.length + file.size;
  }
  const [count, indexBytes] = [u16(entries.length), new Blob(index).size];
  const end = record(u32(0x06054b50), u32(0), count, count, u32(indexBytes), u32(offset), u16(0));
  return new Blob([...body, ...index, end]);
}
