"""The paper's tests of its own assumptions, on another city."""
