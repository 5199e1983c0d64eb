"""A sensor with its own driver. Usage: python own_driver.py HOST:PORT NAME"""

import random
import sys
from decimal import Decimal

import hushnet


def main(bus: str, name: str) -> None:
    noise = random.Random(name)

    def measure(heated: bool = False) -> list[float]:
        """Stands in for the hardware: a temperature and a humidity."""
        return [noise.gauss(21 + 3 * heated, 0.2), noise.gauss(40, 1)]

    calibrator = hushnet.Calibrator(name, calibration=[measure() for _ in range(1000)])

    def read(epoch: int) -> Decimal | None:
        return calibrator.p_value(measure(heated=epoch == 3), epoch)

    for decision in hushnet.join(bus, name, read):
        print(decision.epoch, "something is near" if decision.detected else "nothing here", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
