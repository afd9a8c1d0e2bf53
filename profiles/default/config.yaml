cores: all
# Every output is written under another name and then renamed, so a file that exists is whole.
# That makes Snakemake's lock and its "incomplete" marks needless, and after a kill they would
# stop the next run or make it redo a finished shard.
nolock: true
ignore-incomplete: true
keep-incomplete: true
show-failed-logs: true
scheduler: greedy
