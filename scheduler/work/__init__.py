"""What a job does. A kind of work is a folder here with a subclass of `kind.Kind`, and a line in this table."""

# By the name that `Job.kind` gives. Each is imported on first use.
KINDS = {
    "attached": "scheduler.work.commands.lines:Attached",
    "call": "scheduler.work.calls.kind:Calls",
    "command": "scheduler.work.commands.kind:Commands",
    "line": "scheduler.work.commands.lines:Lines",
    "none": "scheduler.work.blank:Blank",
    "probe": "scheduler.work.diagnostics.kind:PairTests",
    "transfer": "scheduler.work.transfers.kind:Transfers",
}
