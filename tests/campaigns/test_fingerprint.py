import collections
import ctypes
import dataclasses
import enum
import functools
import importlib
import math
import os
import random
import re
import sys
import threading
from fractions import Fraction

import cloudpickle
import control
import numpy as np
import pytest
from scipy import interpolate, special, stats

import bdfault
from bdfault.campaigns.fingerprint import Fingerprint, fingerprint
from bdfault.diagrams import landing
from bdfault.engines.signals import compiled
from tests.engines.loops import oven_loop
from tests.support import oven


def test_the_fingerprint_sees_into_functions_and_ignores_past_runs():
    def diagram(gain=1.0, R=0.04, body=np.sin):
        bd = oven_loop()
        bd.FUNCTION(lambda x: gain * body(x), inputs=[bd["heater"]])
        bd.SENSOR(bd.clocklist[0], oven().replace(R=lambda k: R), inputs=[bd["plant"]])
        bdfault.run(bd, 1)
        return bd

    used = diagram()
    bdfault.run(used, 9, seed=4)
    assert fingerprint(used) == fingerprint(diagram())
    assert len({fingerprint(diagram(**change)) for change in ({}, {"gain": 2.0}, {"R": 0.05}, {"body": np.cos})}) == 4


def defined(source, **names):
    """The ``it`` that a user's script defines."""
    scope = {"__name__": "__main__", "np": np, "functools": functools, "dataclasses": dataclasses, "enum": enum} | names
    exec(source, scope)
    return scope["it"]


def pandas():
    return pytest.importorskip("pandas")


SOURCES = {
    "slots": "class A:\n __slots__ = 'a',\nit = A(); it.a = {v}",
    "property": "class A:\n @property\n def a(self): return {v}\nit = A()",
    "cached property": "class A:\n @functools.cached_property\n def a(self): return {v}\nit = A()",
    "static method": "class A:\n @staticmethod\n def a(): return {v}\nit = A()",
    "class method": "class A:\n @classmethod\n def a(cls): return {v}\nit = A.a",
    "base class": "class A:\n a = {v}\nclass B(A): pass\nit = B()",
    "hidden from pickle": "class A:\n def __getstate__(self): return 0\nit = A(); it.a = {v}",
    "dataclass": "@dataclasses.dataclass\nclass A:\n a: int = 0\nit = A(); it.b = {v}",
    "enum": "class A(enum.Enum):\n a = {v}\nit = A.a",
    "subclass of float": "class A(float): pass\nit = A(1); it.a = {v}",
    "cached function": "@functools.lru_cache\ndef it(): return {v}",
    "in a library's name": "@functools.wraps(np.linspace)\ndef it(): return {v}",
    "function's attribute": "def it(): return it.a\nit.a = {v}",
    "global of inner code": "a = {v}\ndef it(): return [a for _ in 'x']",
    "vectorized": "it = np.vectorize(lambda x: x + {v})",
    "cycle": "it = [{v}]; it.append(it)",
}
MAKERS = {name: lambda v, source=source: defined(source.format(v=v)) for name, source in SOURCES.items()} | {
    "rare event": lambda v: stats.bernoulli(v * 1e-6),
    "far tail": lambda v: stats.truncnorm(-9, 8 + v),
    "table of chances": lambda v: stats.rv_discrete(values=([0, v], [1 - 1e-6, 1e-6])),
    "histogram": lambda v: stats.rv_histogram(([1e6, v], [0, 1, 2]), density=False)(),
    "spline": lambda v: interpolate.CubicSpline([0, 1, 2], [0, v, 0]),
    "B-spline": lambda v: interpolate.make_interp_spline([0, 1, 2], [0, v, 0], k=2),
    "interp1d": lambda v: interpolate.interp1d([0, 1], [0, v]),
    "table": lambda v: interpolate.RegularGridInterpolator([[0, 1]], [0, v]),
    "series": lambda v: pandas().Series([1.0, 2.0], index=[0, v]),
    "frame": lambda v: pandas().DataFrame({"a": [1, v], "b": ["x", "y"]}),
    "system": lambda v: control.tf([v], [1, 1], name="lag"),
    "deque": lambda v: collections.deque([v]),
    "deque's length": lambda v: collections.deque([0], v),
    "default of a dict": lambda v: collections.defaultdict(lambda: v),
    "fraction": lambda v: Fraction(v, 3),
    "partial": lambda v: functools.partial(math.pow, v),
    "mask": lambda v: np.ma.array([1, 2], mask=[0, v - 1]),
    "generator of numbers": lambda v: np.random.default_rng(v).normal,
    "compiled method": lambda v: {0: v}.get,
    "compiled function": lambda v: (special.erf, special.erfc)[v - 1],
    "pattern": lambda v: re.compile("a" * v),
    "set": lambda v: {"a", "b", v},
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_change_is_seen_and_no_change_is_none(make):
    one, again, two = (Fingerprint(make(v)) for v in (1, 1, 2))
    assert one.digest == again.digest != two.digest and not one.unseen


def test_a_law_is_the_same_after_use_and_in_a_copy():
    law = stats.gamma(2, scale=3)
    before = fingerprint(law)
    law.rvs(), law.ppf(0.3)
    assert fingerprint(law) == fingerprint(cloudpickle.loads(cloudpickle.dumps(law))) == before


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (threading.Lock(), "lock"),
        ((i for i in range(3)), "generator"),
        (ctypes.CFUNCTYPE(ctypes.c_int)(int), "ctypes"),
        (np.frompyfunc(abs, 1, 1), "compiled code"),
        (lambda: np.random.normal(), "global random generator"),
        (lambda: random.random(), "global random generator"),
        (lambda: np.loadtxt("gains.txt"), "np.loadtxt"),
        (lambda: open("gains.txt").read(), "gets from open"),  # noqa: SIM115
        (lambda: os.environ["GAIN"], "os.environ"),
        (functools.reduce(lambda inner, _: [inner], range(2000), []), "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_seen_into_is_named(value, words):
    assert words in " ".join(Fingerprint(value).unseen)


@pytest.mark.parametrize(
    "source",
    [
        "import laws_of_mine\ndef it(): return laws_of_mine.gain()",
        "from laws_of_mine import gain\ndef it(): return gain()",
        "def it():\n import laws_of_mine\n return laws_of_mine.gain()",
        "def it():\n from laws_of_mine import gain\n return gain()",
        "import laws_of_mine\ndef it(): return getattr(laws_of_mine, 'gain')()",
        "def make():\n import laws_of_mine as m\n return lambda: m.gain()\nit = make()",
    ],
)
def test_a_change_in_the_users_own_module_is_seen(tmp_path, monkeypatch, source):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    digests = []
    for value in (1, 1, 2):
        (tmp_path / "laws_of_mine.py").write_text(f"def inner(): return {value}\ndef gain(): return inner()")
        importlib.invalidate_caches()
        digests.append(fingerprint(defined(source)))
        del sys.modules["laws_of_mine"]
    assert digests[0] == digests[1] != digests[2]


def test_a_path_counts_by_its_files_content(tmp_path):
    path, digests = tmp_path / "gain", []
    for text in "112":
        path.write_text(text)
        digests.append(fingerprint(lambda: path.read_text()))
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(("aircraft", "scenario"), [("discrete", "combined"), ("continuous", "shear")])
def test_the_landing_has_nothing_unseen_or_foreign_and_flying_leaves_it_as_it_is(aircraft, scenario):
    bd = compiled(landing(scenario, "fault_tolerant", aircraft=aircraft, scopes=True))
    before = Fingerprint(bd)
    bdfault.run(bd, 0.1, graphics=False)
    assert (before.unseen, before.foreign, before.digest) == ([], set(), fingerprint(bd))
