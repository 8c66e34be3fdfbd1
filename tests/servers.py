"""An HTTP server on the loopback address, whose faults a test chooses."""

import contextlib
import http.server
import re
import threading
from pathlib import Path


class WholeFiles(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


class ByteRanges(WholeFiles):
    def do_GET(self):
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        file = Path(self.translate_path(self.path))
        if not wanted or not file.exists():
            super().do_GET()
            return
        data, start = file.read_bytes(), int(wanted[1])
        body = data[start : int(wanted[2]) + 1]
        if not self.server.fault(self, start, body):
            self.answer(
                body, {"Content-Range": f"bytes {start}-{start + len(body) - 1}/{len(data)}"}
            )

    def answer(self, body, headers, status=206):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
        return True


@contextlib.contextmanager
def serving(fault=lambda handler, start, body: False, handler=ByteRanges, tls=None):
    """The working folder. `fault` returns true if it has dealt with a request."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.fault = fault
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
