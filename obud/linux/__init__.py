"""System calls that Python lacks. Every use of ctypes is here."""
