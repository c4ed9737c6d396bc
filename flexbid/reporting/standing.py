"""What a comparison of strategies may claim. The terminal and the report both go by it."""

from collections.abc import Sequence
from dataclasses import dataclass

MIN_TRADED_SHARE = 0.1
"""Of the metered energy. Below it, a bill is the imbalance prices' doing."""
MIN_GAIN_SHARE = 0.001
"""Of the money that `passive` moves. A smaller saving by `perfect` is no scale for others."""
MAX_CAPTURE = 10
"""Nor is one that another strategy's gain or loss exceeds so many times."""
_CENT_EUR = 0.01
_NOISE_MWH = 1e-6
_SELLER_EXPORT_SHARE = 0.5  # A battery gives back less than it takes.


@dataclass(frozen=True)
class Totals:
    """One strategy's sums over the periods that all those compared have settled."""

    strategy: str
    has_hindsight: bool
    periods: int
    cost_eur: float
    gross_eur: float
    """Each period's cost, whatever its sign."""
    position_mwh: float
    """Each period's final position, whatever its sign."""
    import_mwh: float
    export_mwh: float

    @property
    def metered_mwh(self) -> float:
        return self.import_mwh + self.export_mwh

    @property
    def barely_traded(self) -> bool:
        return self.position_mwh < MIN_TRADED_SHARE * self.metered_mwh - _NOISE_MWH


class Standing:
    def __init__(self, totals: Sequence[Totals]) -> None:
        self.totals = {each.strategy: each for each in totals}
        self.barely_traded = [each.strategy for each in totals if each.barely_traded]
        self.with_hindsight = [each.strategy for each in totals if each.has_hindsight]

    @property
    def is_seller(self) -> bool:
        """Whether the portfolio earns by exporting. A buyer paid at negative prices does not."""
        every = self.totals.values()
        export_mwh, import_mwh = sum(t.export_mwh for t in every), sum(t.import_mwh for t in every)
        earns = sum(t.cost_eur for t in every) < 0
        return earns and export_mwh >= _SELLER_EXPORT_SHARE * import_mwh

    def shown(self, strategy: str) -> str:
        return f"{strategy} (hindsight)" if strategy in self.with_hindsight else strategy

    def saving_eur(self, strategy: str) -> float | None:
        if not {"passive", strategy} <= self.totals.keys():
            return None
        return self.totals["passive"].cost_eur - self.totals[strategy].cost_eur

    def capture(self, strategy: str) -> float | None:
        saving_eur, most_eur = self.saving_eur(strategy), self.saving_eur("perfect")
        if saving_eur is None or not most_eur or self.why_no_capture:
            return None
        return None if strategy in self.barely_traded else saving_eur / most_eur

    @property
    def why_no_capture(self) -> str | None:
        """None also where a yardstick was not run, as nobody then looks for a capture."""
        most_eur = self.saving_eur("perfect")
        if most_eur is None:
            return None
        if "passive" in self.barely_traded:
            return "No capture is shown: passive, which it is measured from, traded almost nothing."
        traders = self.totals.keys() - set(self.barely_traded)
        widest_eur = max(abs(self.saving_eur(name) or 0.0) for name in traders)
        gross_eur = self.totals["passive"].gross_eur
        if most_eur < max(_CENT_EUR, MIN_GAIN_SHARE * gross_eur, widest_eur / MAX_CAPTURE):
            return (
                f"No capture is shown: perfect gains {most_eur:z,.2f} EUR on passive, which leaves "
                "next to nothing to take a share of. Either little is flexible, or passive's "
                "imbalance happened to pay."
            )
        return None

    @property
    def warnings(self) -> list[str]:
        if not self.barely_traded:
            return []
        shares = ", ".join(
            f"{t.strategy} traded {t.position_mwh:,.3f} of {t.metered_mwh:,.3f} MWh metered"
            for t in map(self.totals.__getitem__, self.barely_traded)
        )
        return [
            f"{shares}. The rest was settled as imbalance, so these results rank nothing. Orders "
            "below the exchange's quantity tick are not placed: pool more assets in the portfolio "
            "or, if your market access takes smaller orders, lower quantity_tick_mw in "
            "[[market.day_ahead]]. In a larger portfolio, check the limits on its order prices "
            "and `flexbid status`."
        ]

    @property
    def notes(self) -> list[str]:
        yardsticks = [
            f"{name} is a yardstick that no auction could sell: it trades the metered volumes "
            "with hindsight, and with no ticks."
            for name in self.with_hindsight
        ]
        return [*filter(None, [self.why_no_capture]), *yardsticks]
