"""The C handler, compiled and ported onto a virtual device's MAC layer."""

import ctypes
import shutil
import subprocess
from ctypes import (
    CFUNCTYPE,
    POINTER,
    c_bool,
    c_int,
    c_size_t,
    c_uint8,
    c_uint16,
    c_uint32,
    c_void_p,
)
from pathlib import Path

from chirptune_sim.testbed.virtual.firmware import Firmware
from tests.support.servers import unavailable

SOURCE = Path(__file__).parents[2] / "deploy" / "device" / "chirptune.c"
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion"]

Mask = c_uint16 * 6


class State(ctypes.Structure):
    _fields_ = (("masks", Mask * 2), ("quiet_uplinks", c_uint16), ("pinned", c_bool))


class Stack(ctypes.Structure):
    _fields_ = (
        ("context", c_void_p),
        ("min_channels", c_uint8),
        ("default_channels", c_uint8),
        ("channel_index", CFUNCTYPE(c_int, c_void_p, c_uint32)),
        ("supports_dr", CFUNCTYPE(c_bool, c_void_p, c_uint8)),
        ("supports_tx_power", CFUNCTYPE(c_bool, c_void_p, c_uint8)),
        ("get_mask", CFUNCTYPE(None, c_void_p, POINTER(Mask))),
        ("set_mask", CFUNCTYPE(None, c_void_p, POINTER(Mask))),
        ("set_rate", CFUNCTYPE(None, c_void_p, c_uint8, c_uint8, c_uint8)),
    )


def compile_handler(folder):
    compiler = shutil.which("cc") or unavailable("there is no C compiler")
    target = folder / "chirptune.so"
    command = [compiler, *STRICT, "-O2", "-shared", "-fPIC", SOURCE, "-o", target]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    library = ctypes.CDLL(str(target))
    library.chirptune_on_message.restype = library.chirptune_before_uplink.restype = c_bool
    return library


def port(mac):
    def get_mask(_, mask):
        for index in mac.channels.enabled:
            mask.contents[index // 16] |= 1 << index % 16

    def set_mask(_, mask):
        words = list(mask.contents)
        mac.channels.enabled = {i for i in range(96) if words[i // 16] >> i % 16 & 1}

    def set_rate(_, dr, tx_power_index, nb_trans):
        mac.dr, mac.tx_power_index, mac.nb_trans = dr, tx_power_index, nb_trans

    functions = (
        lambda _, hz: min(mac.channels.indices([hz]), default=-1),
        lambda _, dr: mac.supports_dr(dr),
        lambda _, index: mac.supports_tx_power(index),
        get_mask,
        set_mask,
        set_rate,
    )
    pointers = (kind(f) for (_, kind), f in zip(Stack._fields_[3:], functions, strict=True))
    return Stack(None, mac.region.min_channels, len(mac.channels.default_indices), *pointers)


class CFirmware(Firmware):
    def __init__(self, library, f_port):
        self._library, self._f_port = library, f_port
        self._state = ctypes.pointer(State())

    def on_join(self, mac):
        self._stack, self._answer = ctypes.pointer(port(mac)), b""
        self._library.chirptune_reset(self._state)

    def on_downlink(self, mac, f_port, payload):
        self._library.chirptune_on_downlink(self._state)
        answer = ctypes.create_string_buffer(4)
        arguments = self._state, self._stack, payload, c_size_t(len(payload)), answer
        if f_port == self._f_port and self._library.chirptune_on_message(*arguments):
            self._answer = answer.raw

    def on_uplink(self, mac):
        mac.link_check_wanted |= self._library.chirptune_before_uplink(self._state, self._stack)
        answer, self._answer = self._answer, b""
        return (self._f_port, answer) if answer else None
