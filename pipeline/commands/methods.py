"""`sorm methods`."""

from argparse import Namespace
from itertools import groupby

from sormcore import METHODS


def main(options: Namespace) -> int:
    for family, methods in groupby(METHODS.values(), key=lambda method: method.family):
        print(family.capitalize())
        for method in methods:
            print(f"  {method.name:<24}{method.summary}")
            defaults = ", ".join(f"{name}={_shown(value)}" for name, value in method.defaults.items())
            for label, text in (
                ("assumes", method.assumes),
                ("options", defaults),
                ("source", method.source),
            ):
                if text:
                    print(f"  {'':<24}{label}: {text}")
        print()
    print("a: an eigenvalue of A;  U = Σ a·y²;  L(s) = E[exp(−sU)];  h = φ(x)/Φ(−x);  ν: a χ² fit's freedom")
    return 0


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value).replace("None", "null")
