"""The rsync engine; see docs/reference/engines.md.

rsync only fills a stage, a private folder at the destination. Checking the source, syncing and renaming are done from
here, through a shell on each end. So an rsync that outlives its dispatcher can publish nothing.
"""
