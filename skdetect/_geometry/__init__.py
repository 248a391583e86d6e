"""Data in, the maximal invariant (m1, m2) out: functions over arrays."""
