"""The lab's console: one page that shows a run, and steers it."""
