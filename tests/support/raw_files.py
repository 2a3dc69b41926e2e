"""Tiny ISMRMRD files of known images, written by the `ismrmrd` package, for tests to alter."""

import io
from dataclasses import dataclass

import h5py
import ismrmrd
import numpy as np

from api_schemas.options import Options
from gfmartini.formats.raw import read_scan

ROWS, COLUMNS, ECHOES, COILS = 32, 24, 4, 2
ECHO_TIMES = "<TE>10</TE><TE>20</TE><TE>30</TE><TE>40</TE>"


def fourier(array, axes, inverse=False):
    transform = np.fft.ifftn if inverse else np.fft.fftn
    return np.fft.fftshift(transform(np.fft.ifftshift(array, axes), None, axes, "ortho"), axes)


def echo_images(rows=ROWS, columns=COLUMNS):
    """[echo, coil, row, column] of an object that no flip or shift leaves alike."""
    y, x = np.ogrid[-(rows // 2) : (rows + 1) // 2, -(columns // 2) : (columns + 1) // 2]
    shape = 1.0 * (np.hypot(y / 11, x / 8) < 1) + 1.0 * (np.hypot(y - 3, x + 4) < 2)
    coils = np.stack([1 + 0.02j * x + 0 * y, 0.5j + 0.01 * y + 0 * x])
    return 0.8 ** np.arange(ECHOES)[:, None, None, None] * coils * shape


def space(tag, matrix, fov_mm):
    sizes, lengths = ("<x>{}</x><y>{}</y><z>{}</z>".format(*v) for v in (matrix, fov_mm))
    return (
        f"<{tag}><matrixSize>{sizes}</matrixSize><fieldOfView_mm>{lengths}</fieldOfView_mm></{tag}>"
    )


def line_limits(first, last, centre):
    parts = f"<minimum>{first}</minimum><maximum>{last}</maximum><center>{centre}</center>"
    return f"<kspace_encoding_step_1>{parts}</kspace_encoding_step_1>"


def acquisition(samples, *flags, position=(1, 2, 3), axes=None, **counters):
    line = ismrmrd.Acquisition.from_array(np.asarray(samples, np.complex64))
    line.center_sample, line.sample_time_us, line.position[:] = (
        line.number_of_samples // 2,
        5,
        position,
    )
    line.read_dir[:], line.phase_dir[:], line.slice_dir[:] = np.eye(3) if axes is None else axes
    for flag in flags:
        line.set_flag(flag)
    for name, value in counters.items():
        setattr(line.idx, name, value)
    return line


def acquisitions(images, *flags, **fields):
    kspace = fourier(images, (2, 3))
    return [
        acquisition(kspace[echo, :, row], *flags, kspace_encode_step_1=row, contrast=echo, **fields)
        for row in range(kspace.shape[2])
        for echo in range(len(kspace))
    ]


def replace_samples(line, samples, **fields):
    line.resize(samples.shape[1], samples.shape[0])
    line.data[:] = samples
    for name, value in fields.items():
        setattr(line, name, value)


def message(number, body=b""):
    return number.to_bytes(2, "little") + body


def text_message(number, text):
    return message(number, len(text).to_bytes(4, "little") + text)


@dataclass
class RawFile:
    xml: str | bytes
    lines: list

    def edit(self, old, new):
        assert old in self.xml
        self.xml = self.xml.replace(old, new)
        return self

    def header(self):
        return self.xml if isinstance(self.xml, bytes) else self.xml.encode()

    def stream(self):
        body = io.BytesIO()
        for line in self.lines:
            body.write(message(1008))
            line.serialize_into(body.write)
        return text_message(3, self.header()) + body.getvalue() + message(4)

    def write_hdf5(self, path, group="dataset"):
        with ismrmrd.File(str(path), "a") as file:
            file[group].acquisitions = self.lines
        with h5py.File(path, "a") as file:
            file[group].create_dataset("xml", (1,), h5py.string_dtype("ascii"))[0] = self.header()
        return path

    def read(self, folder, **options):
        path = folder / f"scan{len(list(folder.iterdir()))}.mrd"
        path.write_bytes(self.stream())
        return read_scan(path, Options(**options))


def raw_file(images=None, *, vendor="Acme", encoded=None, recon=None):
    """Fully sampled, with 2 mm pixels. `encoded` and `recon` are (matrix, field of view)."""
    images = echo_images() if images is None else images
    rows, columns = images.shape[2:]
    plain = (columns, rows, 1), (2 * columns, 2 * rows, 5)
    xml = (
        '<?xml version="1.0" encoding="utf-8"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        "<subjectInformation><patientName>Secret^Name</patientName></subjectInformation>"
        "<measurementInformation><protocolName>se_mc</protocolName>"
        "<frameOfReferenceUID>1.2.3</frameOfReferenceUID></measurementInformation>"
        f"<acquisitionSystemInformation><systemVendor>{vendor}</systemVendor>"
        f"</acquisitionSystemInformation><encoding>{space('encodedSpace', *(encoded or plain))}"
        f"{space('reconSpace', *(recon or plain))}"
        f"<encodingLimits>{line_limits(0, rows - 1, rows // 2)}</encodingLimits>"
        "<trajectory>cartesian</trajectory></encoding>"
        f"<sequenceParameters>{ECHO_TIMES}</sequenceParameters></ismrmrdHeader>"
    )
    return RawFile(xml, acquisitions(images))


def kspace_of(scan, index=0):
    """[echo, coil, row, column] on the encoded grid, zero where nothing was measured."""
    lines = scan.load_slice(index)
    kspace = np.zeros((scan.info.echoes, scan.info.coils, *scan.info.grid.encoded), complex)
    kspace[lines.echo, :, lines.row] = lines.samples
    return kspace


def assert_shows(scan, images=None, index=0):
    """The slice's magnitudes, by the rule that `Grid` states, are those of `images`."""
    grid, found = scan.info.grid, fourier(kspace_of(scan, index), (2, 3), inverse=True)
    top, left = (full // 2 - kept // 2 for full, kept in zip(grid.encoded, grid.shape, strict=True))
    found = found[:, :, top : top + grid.shape[0], left : left + grid.shape[1]]
    np.testing.assert_allclose(
        abs(found), abs(echo_images() if images is None else images), atol=1e-4
    )


def warned(scan, words):
    return any(words in warning for warning in scan.info.warnings)
