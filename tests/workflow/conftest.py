import matplotlib.pyplot as plt
import pytest

from helpers import ROOT


@pytest.fixture(autouse=True)
def in_the_checkout(monkeypatch):
    monkeypatch.chdir(ROOT)
    yield
    plt.close("all")
