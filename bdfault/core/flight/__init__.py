"""The airframe, its pilot, the turbulence and the touchdown."""
