"""Image formats that the Alpaca specification allows and its simulator never sends."""

import json
import struct
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from opmd.devices import DeviceError
from opmd.devices.address import Address
from opmd.devices.connect import connect_camera

COLOUR = np.arange(4 * 3 * 3, dtype="<u2").reshape(4, 3, 3)  # x, y, colour


def as_json(value):
    body = {"ErrorNumber": 0, "ErrorMessage": "", "Value": value}
    return "application/json", json.dumps(body).encode()


def as_bytes(array, error=0):
    shape = (*array.shape, 0)[:3]
    head = struct.pack("<11i", 1, error, 0, 0, 44, 2, 8, array.ndim, *shape)
    return "application/imagebytes", head + array.tobytes()


def expose(image):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            kind, body = image if "imagearray" in self.path else as_json(1)
            self.send_response_only(200)
            self.send_header("Content-Type", kind)
            self.end_headers()
            self.wfile.write(body)

        do_PUT = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            address = Address.parse(f"alpaca://127.0.0.1:{server.server_port}/0")
            with closing(connect_camera(address)) as camera:
                return camera.expose(0).image
        finally:
            server.shutdown()


@pytest.mark.parametrize("encode", [as_bytes, lambda array: as_json(array.tolist())])
def test_images_come_out_as_rows_whatever_their_encoding(encode):
    assert expose(encode(COLOUR[..., 0])).tolist() == COLOUR[..., 0].T.tolist()
    assert expose(encode(COLOUR)).tolist() == COLOUR.sum(axis=2).T.tolist()


def test_an_error_sent_in_place_of_an_image_is_told():
    with pytest.raises(DeviceError, match="sensor fault"):
        expose(as_bytes(np.frombuffer(b"sensor fault", "u1").reshape(1, -1), error=0x500))


@pytest.mark.parametrize(
    "image", [("text/html", b"<html>"), (as_bytes(COLOUR)[0], as_bytes(COLOUR)[1][:-5])]
)
def test_a_garbled_image_is_a_device_error(image):
    with pytest.raises(DeviceError, match="Alpaca"):
        expose(image)
