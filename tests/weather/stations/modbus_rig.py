"""pymodbus's own server, on loopback or at the far end of two joined pseudo-terminals."""

import asyncio
import os
import select
import socket
import termios
import threading
import tty

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


class Cable:
    """Passes bytes between two pseudo-terminals. With `only`, just while the near end has those settings."""

    def __init__(self, only=None):
        self._ends, self._only = [os.openpty(), os.openpty()], only
        for _, slave in self._ends:
            tty.setraw(slave)
        self.near, self.far = (os.ttyname(slave) for _, slave in self._ends)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._pass, daemon=True)
        self._thread.start()

    def _pass(self):
        masters = [master for master, _ in self._ends]
        while not self._stop.is_set():
            for master in select.select(masters, [], [], 0.02)[0]:
                data, (_, _, control, _, speed, *_) = os.read(master, 512), termios.tcgetattr(masters[0])
                if self._only in (None, (speed, bool(control & termios.PARODD))):
                    os.write(masters[master == masters[0]], data)

    def close(self):
        self._stop.set()
        self._thread.join()
        for end in self._ends:
            for descriptor in end:
                os.close(descriptor)


class Pyranometer:
    """A device whose registers are `words`, from 0. It can refuse with `exception`, or be silent."""

    def __init__(self, words, link=None, unit_id=1, only=None):
        """With a `link` it is on a serial line of that name, as udev would give; else on TCP."""
        self.words, self.exception, self.is_silent, self.requests = list(words), None, False, []
        self._link, self._unit_id, self._only, self._port = link, unit_id, only, 0
        if not link:
            with socket.create_server(("127.0.0.1", 0)) as free:
                self._port = free.getsockname()[1]
        self.keys = {"source": "modbus"} | (
            {"port": str(link)} if link else {"host": f"127.0.0.1:{self._port}"}
        )
        self._loop, self._server, self._cable = asyncio.new_event_loop(), None, None
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.plug_in()

    def plug_in(self):
        if self._link:
            self._cable = Cable(self._only)
        asyncio.run_coroutine_threadsafe(self._serve(), self._loop).result(10)
        if self._link:
            self._link.symlink_to(self._cable.near)

    def unplug(self):
        if self._server:
            asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result(10)
        if self._cable:
            self._link.unlink()
            self._cable.close()
        self._server = self._cable = None

    def close(self):
        self.unplug()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _serve(self):
        registers = SimData(0, values=self.words, datatype=DataType.REGISTERS)
        device = SimDevice(self._unit_id, registers, action=self._act)
        options = {"trace_packet": lambda sending, data: b"" if sending and self.is_silent else data}
        if self._cable:
            self._server = ModbusSerialServer(device, port=self._cable.far, **options)
        else:
            self._server = ModbusTcpServer(device, address=("127.0.0.1", self._port), **options)
        await self._server.serve_forever(background=True)

    async def _act(self, function, start, address, count, registers, values):
        self.requests.append((function, address, count))
        registers[: len(self.words)] = self.words
        return self.exception
