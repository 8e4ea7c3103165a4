"""Methods from the published studies, each open to any study that has its inputs."""

ANALYSES = {
    "resource-requirement": f"{__name__}.resource_requirement:resource_requirement",
    "loss-temperature": f"{__name__}.loss_temperature:loss_temperature",
    "radar": f"{__name__}.radar:radar",
    "fleet-accounts": f"{__name__}.fleet_accounts:fleet_accounts",
    "golden-rule": f"{__name__}.golden_rule:golden_rule",
    "discount-gains": f"{__name__}.discount_gains:discount_gains",
    "catch-per-effort": f"{__name__}.catch_per_effort:catch_per_effort",
    "explained-variance": f"{__name__}.explained_variance:explained_variance",
}
