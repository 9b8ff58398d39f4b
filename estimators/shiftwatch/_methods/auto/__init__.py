"""The tracker that needs no tuning. docs/how-it-works/auto-model.md has its equations.

| Part | Is in |
|---|---|
| What a key remembers; every constant | `layout`; `constants` |
| Shared by the kinds | `estimate`, `hypotheses`, `dependence`, `alarm` |
| A `rate` and a `mix` | `shares`, `share_alarm` |
| A `level`, and `counts` | `scale`, `level_estimate`, `level_alarm`, `extremes`, `level_change` |
| A `quantile` | `sketch` |
"""
