"""What results can do: bands, summaries, tidy frames and plots."""
