"""Runnable studies. They use only the public interface."""
