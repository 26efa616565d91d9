"""The books: energy and time by component and phase."""

from dataclasses import dataclass, field

from cosim.kernel.time import Phase, to_seconds


@dataclass(slots=True)
class Account:
    """What one process has spent. The lists are indexed by `Phase`."""

    model: str
    name: str
    energy_j: list[float] = field(default_factory=lambda: [0.0] * len(Phase))
    busy_ps: list[int] = field(default_factory=lambda: [0] * len(Phase))
    stalled_ps: int = 0


@dataclass
class Ledger:
    """All accounts, the time spent in each phase, and the leakage that runs meanwhile."""

    accounts: list[Account] = field(default_factory=list)
    elapsed_ps: list[int] = field(default_factory=lambda: [0] * len(Phase))
    leakage_w: dict[str, float] = field(default_factory=dict)

    def dynamic_j(self) -> dict[str, list[float]]:
        """Dynamic energy by model and phase."""
        energy_j = {model: [0.0] * len(Phase) for model in self.leakage_w}
        for account in self.accounts:
            row = energy_j.setdefault(account.model, [0.0] * len(Phase))
            for phase in Phase:
                row[phase] += account.energy_j[phase]
        return energy_j

    def leakage_j(self) -> dict[str, list[float]]:
        """Leakage energy by model and phase."""
        return {
            model: [power_w * to_seconds(time_ps) for time_ps in self.elapsed_ps]
            for model, power_w in self.leakage_w.items()
        }

    def clear(self) -> None:
        """Set every figure to zero, in place: the processes keep their accounts."""
        self.elapsed_ps[:] = [0] * len(Phase)
        for account in self.accounts:
            account.energy_j[:] = [0.0] * len(Phase)
            account.busy_ps[:] = [0] * len(Phase)
            account.stalled_ps = 0

    def copy(self) -> "Ledger":
        accounts = [
            Account(a.model, a.name, list(a.energy_j), list(a.busy_ps), a.stalled_ps)
            for a in self.accounts
        ]
        return Ledger(accounts, list(self.elapsed_ps), dict(self.leakage_w))

    def since(self, earlier: "Ledger") -> "Ledger":
        """What was booked after the copy `earlier` was taken."""
        change = self.copy()
        for phase in Phase:
            change.elapsed_ps[phase] -= earlier.elapsed_ps[phase]
        for account, before in zip(change.accounts, earlier.accounts, strict=True):
            account.stalled_ps -= before.stalled_ps
            for phase in Phase:
                account.energy_j[phase] -= before.energy_j[phase]
                account.busy_ps[phase] -= before.busy_ps[phase]
        return change
