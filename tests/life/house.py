"""A synthetic house and its meters: the truth of the life test. It uses none of the product's code.

Power is steady within a slot, and in whole watts, so that every tick's energy is a whole mWh.
"""

import math
from collections import defaultdict

TICK_S = 900
RATED_W = {"grid": 15_000, "pv": 5000, "heater": 1500, "battery": 3000}
TANK_WH, BATTERY_WH, EFFICIENCY, LOWEST_SOC, HIGHEST_SOC = 3600, 8000, 0.9, 0.15, 0.85
SUNRISE_H, SUNSET_H, TOP_UP_H = 8, 18, 20


class House:
    def __init__(self, chance, roles, slot_s):
        self.roles, self.slot_s = ("grid", *roles), slot_s
        self.power_w = dict.fromkeys(RATED_W, 0)
        self.registers_milliwh = {role: [0, 0] for role in self.roles}  # forward and reverse
        self.orders = {}  # by role: a power, and the true time until which it holds
        self.silent, self.glitching = set(), set()
        self.truth_milliwh = defaultdict(lambda: [0, 0, 0])  # by slot: import, export and PV
        self.breaches = []
        self.soc, self._tank_wh, self._demand_w = 0.5, 0, 0
        self._chance, self._clearness, self._installed = chance, 1, 0
        for role in self.roles:
            self.swap_meter(role)

    def swap_meter(self, role):
        """A used meter, whose registers are far from those of any that was there before."""
        self._installed += 1
        far_milliwh = self._installed * 5 * 10**9
        self.registers_milliwh[role] = [far_milliwh + self._chance.randrange(10**9) for _ in "fr"]

    def reset_meter(self, role):
        self.registers_milliwh[role] = [0, 0]

    def read(self, role):
        """W, forward Wh and reverse Wh; None if the device does not answer."""
        if role in self.silent:
            return None
        forward, reverse = (0, 0) if role in self.glitching else self.registers_milliwh[role]
        return self.power_w[role], forward / 1000, reverse / 1000

    def order(self, role, power_w, until_s):
        if not -RATED_W[role] * (role == "battery") <= power_w <= RATED_W[role]:
            self.breaches.append(f"its {role} was told to take {power_w} W")
        self.orders[role] = power_w, until_s

    def begin_slot(self, hour):
        """New weather and demand at this local hour. The loads go on until `obey`."""
        if hour == 0:
            self._tank_wh, self._clearness = 0, self._chance.uniform(0.2, 1)
        height = math.sin(math.pi * (hour + 0.1 - SUNRISE_H) / (SUNSET_H - SUNRISE_H))
        sun = height * self._clearness * self._chance.uniform(0.5, 1)
        is_lit = "pv" in self.roles and SUNRISE_H <= hour < SUNSET_H
        self.power_w["pv"] = round(4500 * sun) if is_lit else 0
        self._demand_w = self._chance.randint(100, 600) + 1500 * (self._chance.random() < 0.15)
        self._balance()

    def obey(self, time_s, hour):
        """Set the loads for a slot. The battery obeys an order even past its limits."""
        hours = self.slot_s / 3600
        orders = {
            r: w for r, (w, until_s) in self.orders.items() if until_s >= time_s + self.slot_s
        }
        if "heater" in self.roles:
            wanted_w = orders.get("heater", RATED_W["heater"] * (hour >= TOP_UP_H))
            self.power_w["heater"] = int(min(wanted_w, (TANK_WH - self._tank_wh) / hours))
            self._tank_wh += self.power_w["heater"] * hours
        if "battery" in self.roles:
            self.power_w["battery"] = power_w = int(orders.get("battery", 0))
            self.soc += (
                power_w * hours / BATTERY_WH * (EFFICIENCY if power_w > 0 else 1 / EFFICIENCY)
            )
            if not LOWEST_SOC - 1e-6 <= self.soc <= HIGHEST_SOC + 1e-6:
                self.breaches.append(f"its battery was driven to a charge of {self.soc:.3f}")
        self._balance()

    def run_tick(self, time_s):
        for role, registers in self.registers_milliwh.items():
            registers[self.power_w[role] < 0] += abs(self.power_w[role]) * TICK_S * 10 // 36
        truth, grid_w = self.truth_milliwh[time_s // self.slot_s], self.power_w["grid"]
        truth[grid_w < 0] += abs(grid_w) * TICK_S * 10 // 36
        truth[2] += self.power_w["pv"] * TICK_S * 10 // 36

    def _balance(self):
        power_w = self.power_w
        power_w["grid"] = self._demand_w + power_w["heater"] + power_w["battery"] - power_w["pv"]
