// Numbers as people type them. A field of type "number" will not do: Chromium drops a typed
// comma, so that 0,9 becomes 9.

const NUMBER = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i;
const PERHAPS_THOUSANDS = /^[+-]?[1-9]\d{0,2},\d{3}$/;

/** With a decimal point or comma. Throws what to write instead, where the text is unclear. */
export function parseNumber(typed) {
  const text = typed.normalize("NFKC").replace("−", "-").trim();
  if (PERHAPS_THOUSANDS.test(text))
    throw new Error(`Write ${text.replace(",", "")} or ${text.replace(",", ".")}.`);
  const value = NUMBER.test(text) ? Number(text.replace(",", ".")) : NaN;
  if (!Number.isFinite(value)) throw new Error("Write a plain number, such as 1200 or 0.9.");
  return value;
}

/** Parted by spaces, semicolons, or commas with a space. Only semicolons allow decimal commas. */
export function parseNumbers(typed) {
  const text = typed.normalize("NFKC").trim();
  const items = text.split(/,?[\s;]+|,$/).filter((item) => item && item !== ",");
  const unclear = items.find((item) => item.includes(","));
  const onlySemicolons = text.includes(";") && !/,(?!\d)|\d\s+\d/.test(text);
  if (unclear && !onlySemicolons) {
    const [one, several] = [unclear.replace(",", "."), unclear.replaceAll(",", ", ").trim()];
    throw new Error(
      NUMBER.test(unclear)
        ? `Write ${one} for one value, or ${several} for two.`
        : `Put a space after each comma: ${several}.`,
    );
  }
  return items.map(parseNumber);
}
