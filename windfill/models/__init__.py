"""The paper's models, for any field on a plane. `wind/` builds on them; `checkpoint` and `registry` load either."""
