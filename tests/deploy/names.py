"""A name server on loopback that answers for services' names, as Docker's does."""

import socket
import socketserver
import struct
import threading


class _Query(socketserver.BaseRequestHandler):
    def handle(self):
        query, connection = self.request
        addresses = self.server.addresses.get(query[13 : 13 + query[12]].decode(), [])
        question = query[12 : query.index(0, 12) + 5]
        header = query[:2] + struct.pack("!5H", 0x8180, 1, len(addresses), 0, 0)
        records = [struct.pack("!3HIH", 0xC00C, 1, 1, 600, 4) + socket.inet_aton(each) for each in addresses]
        connection.sendto(header + question + b"".join(records), self.client_address)


class NameServer(socketserver.UDPServer):
    def __init__(self, addresses):
        super().__init__(("127.0.0.1", 0), _Query)
        self.addresses, self.address = addresses, f"127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()
