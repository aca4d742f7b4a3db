"""The counting kernel that all tree backends share. ``count.py`` explains how it works."""
