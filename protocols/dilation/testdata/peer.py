"""The Python side of interop_test.go: peer.py MAILBOX RELAY ROUTE CODE

ROUTE is "listen", "dial" or "relay". Without a CODE it makes and prints one. It
echoes on the control channel and on each subchannel that we open. It opens one
itself, sends one long record, half-closes, and prints what comes back. It leaves
when its input ends.
"""
import importlib
import sys

# Debian ships the package "noise" under another name.
for part in ["", ".connection", ".exceptions"]:
    sys.modules[f"noise{part}"] = importlib.import_module(f"noiseprotocol{part}")

import wormhole
from twisted.internet import interfaces, task, threads
from twisted.internet.protocol import Factory, Protocol
from wormhole.errors import WrongPasswordError
from zope.interface import implementer


def say(line):
    print(line, flush=True)


class Mirror(Protocol):
    def dataReceived(self, data):
        self.transport.write(data)


@implementer(interfaces.IHalfCloseableProtocol)
class Asker(Protocol):
    answer = b""

    def connectionMade(self):
        self.transport.write(b"0123456789" * 30_000)
        self.transport.loseWriteConnection()

    def dataReceived(self, data):
        self.answer += data

    def readConnectionLost(self):
        say(self.answer.decode())

    def writeConnectionLost(self):
        pass


async def serve(reactor, mailbox, relay, route, code):
    hole = wormhole.create("example.test/dilate", mailbox, reactor, _enable_dilate=True)
    if code:
        hole.set_code(code)
    else:
        hole.allocate_code()
        say(await hole.get_code())
    endpoints = hole.dilate(
        transit_relay_location=f"tcp:{relay}" if route == "relay" else None,
        no_listen=route != "listen",
    )
    try:
        say((await hole.get_verifier()).hex())
    except WrongPasswordError:
        say("wrong code")
        return
    await endpoints.control.connect(Factory.forProtocol(Mirror))
    await endpoints.listen.listen(Factory.forProtocol(Mirror))
    await endpoints.connect.connect(Factory.forProtocol(Asker))
    await threads.deferToThread(sys.stdin.read)
    say(await hole.close())


task.react(serve, sys.argv[1:])
