"""What the Snakefile runs: notebooks, and the pages made from their results."""
