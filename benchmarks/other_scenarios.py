"""Two studies under real projections, and with fleets that respond: python benchmarks/other_scenarios.py"""

from __future__ import annotations

import bayes_mice as bm


def show(study: str, plan: str, score: bm.Viability) -> None:
    parts = [f"{score.robustness:.2f}", f"median catch {score.summary(False)['median_catch']:,.0f}"]
    for name, one in score.by_climate.items():
        models = sorted(model.robustness for model in score.by_model.get(name, {}).values())
        parts.append(
            f"{name} {one.robustness:.2f}" + (f" ({models[0]:.2f} to {models[-1]:.2f})" if models else "")
        )
    parts += [
        f"oil {name} {one.robustness:.2f}"
        for name, one in score.by_oil.items()
        if score.by_oil.keys() - {name}
    ]
    print(f"{study}, {plan}: {'; '.join(parts)}; {score.goals}", flush=True)


def futures_of(name: str) -> bm.Futures:
    return bm.sample_futures(bm.calibrate(bm.load(name), seed=1, progress=False), seed=1)


def shrimp() -> None:
    paper = futures_of("guiana-shrimp")
    for futures in (paper, bm.sample_futures(paper.fits, seed=1, study=bm.load("guiana-shrimp-cmip6"))):
        for plan in ("status-quo", "closure"):
            show(futures.study.name, plan, bm.evaluate(futures, plan))


def illegal() -> None:
    paper, responsive = futures_of("guiana-illegal"), futures_of("guiana-illegal-responsive")
    real = bm.sample_futures(paper.fits, seed=1, study=bm.load("guiana-illegal-cmip6"))
    for futures in (paper, real, responsive):
        best = bm.optimize(futures, "max-robustness", progress=False)
        show(futures.study.name, "its own best plan", bm.evaluate(futures, best))
        if futures is paper:
            show(responsive.study.name, "the paper study's best plan", bm.evaluate(responsive, best.section))
    show(responsive.study.name, "open access", bm.evaluate(responsive, "open-access"))


if __name__ == "__main__":
    shrimp()
    illegal()
