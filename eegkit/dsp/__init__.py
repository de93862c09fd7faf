"""The numerics that plugins share, on arrays. It imports nothing from the rest of eegkit.

It is private: only the host and the built-in plugins use it, and any release may change it.
"""
