"""Files as other programs write them."""

import io

import numpy as np
from astropy.io import fits
from PIL import Image

PIXELS = np.random.default_rng(1).integers(0, 65536, (24, 40)).astype(np.uint16)


def fits_bytes(*hdus):
    fits.HDUList(list(hdus)).writeto(file := io.BytesIO())
    return file.getvalue()


def image_with(*cards, pixels=PIXELS):
    """A FITS image whose header ends with these card images, well formed or not."""
    data = fits_bytes(fits.PrimaryHDU(pixels))
    end = data.index(b"END" + b" " * 77)
    header = data[:end] + b"".join(card.encode("latin-1").ljust(80) for card in (*cards, "END"))
    return header + b" " * (-len(header) % 2880) + data[2880:]


def raster_bytes(pixels, kind, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def table_bytes(table, kind, **options):
    file = io.BytesIO() if kind in ("fits", "votable") else io.StringIO()
    table.write(file, format=kind, **options)
    return file.getvalue() if isinstance(file, io.BytesIO) else file.getvalue().encode()


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


def quoted(text):
    return "".join('"' + '","'.join(row.split(",")) + '"\n' for row in text.splitlines())


# Each turns a plain CSV into bytes that mean the same.
SPREADSHEET_FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "semicolons and decimal commas": lambda text: semicolons(text).encode(),
    "quoted decimal commas": lambda text: quoted(text).replace(".", ",").encode(),
    "upper case": lambda text: text.upper().encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "title in a code page": lambda text: f"2 étoiles, 3°\n\n{text}".encode("cp1252"),
    "title that names columns": lambda text: f"x y ra dec mag\n5 May\n{text}".encode(),
    "comments": lambda text: text.replace("\n", "\n# x y ra dec mag\n").encode(),
    "commented header": lambda text: f"# {text}".encode(),
    "padding": lambda text: text.replace(",", " , ").encode(),
    "trailing delimiters": lambda text: text.replace("\n", ",\n").encode(),
    "total": lambda text: f"{text}Total,1,2,3\n".encode(),
    "all at once": lambda text: f"Field 7\r\n{semicolons(text).title()}".encode("utf-16"),
}
