"""Kernels that make each call on viper and on NumPy, and compare all that it leaves behind."""

from array import array
from collections import Counter

from plcmeter.phy import kernels as receiver
from plcmeter.phy import modulator
from plcmeter_tools.waveforms import kernels


class BothKernels:
    def __init__(self, fast=kernels):
        self.fast = fast
        self.calls = Counter()

    def __getattr__(self, name):
        viper = getattr(modulator if name == "synthesize" else receiver, name)

        def call(*args):
            self.calls[name] += 1
            copies = [arg[:] if isinstance(arg, array) else arg for arg in args]
            expected, result = viper(*copies), getattr(self.fast, name)(*args)
            assert (type(result), result) == (int, expected), name
            for i, (copy, arg) in enumerate(zip(copies, args, strict=True)):
                assert copy is arg or copy == arg, f"{name}: argument {i}"
            return result

        return call
