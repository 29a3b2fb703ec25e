"""The fit of patterns: modes in frames that move over a plane. `drift.py` fits one record; training fits many."""
