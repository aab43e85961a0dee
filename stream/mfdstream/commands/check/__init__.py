"""Test a site's settings before it goes live, and change nothing."""
