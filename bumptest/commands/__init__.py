"""The commands, as typer functions. Each imports its heavy libraries when it is called."""

from collections.abc import Callable

from bumptest.commands.models import control, edit, identify, loop, loops, reproduce, use
from bumptest.commands.records import inspect, runs, upkeep
from bumptest.commands.service import backup, campaign, serve, token
from bumptest.commands.testing import bump, connect, design, operate, plants, run, simulate

COMMANDS: dict[Callable[..., None], str] = {
    run.demo: "Do the whole job on a simulated column.",
    plants.plants: "List the plants, or add a plant file.",
    connect.trust: "Accept an OPC UA server's certificate.",
    connect.browse: "Find an OPC UA server's tags.",
    plants.check: "Connect to a plant, and read every signal.",
    bump.bump: "Bump-test a plant until its model is good enough.",
    design.design: "Propose a test, and write its experiment file.",
    run.run: "Run a plant test, and fit its models.",
    operate.pause: "Hold a run's inputs where they are.",
    operate.resume: "Go on with a paused run.",
    operate.abort: "End a run, and restore its inputs.",
    operate.recover: "Make the plant safe after a crash.",
    operate.alerts: "Show the plants that need attention.",
    operate.acknowledge: "Acknowledge a plant's alert, and lift its latch.",
    runs.runs: "List the stored runs.",
    runs.events: "Show a run's log.",
    runs.export: "Write a run as CSV, xlsx or MAT.",
    inspect.inspect: "Show how a data file is read.",
    runs.import_: "Store a file or a server's history as a run.",
    identify.identify: "Fit a model, and say how far to trust it.",
    loop.loop: "Tune a loop from its trend.",
    loops.loops: "Rank all the loops in an export, and trace oscillations.",
    use.predict: "Simulate a model on a file's inputs.",
    use.tune: "Give PI and PID settings for a model.",
    edit.edit: "Edit a model's channels, or repair collinear pairs.",
    control.control: "Design PI loops or an MPC, and try it on likely plants.",
    control.check_model: "Check a model against new history.",
    use.export_model: "Write a model for other tools.",
    upkeep.models: "List the stored models, and the fits under way.",
    upkeep.cancel: "Cancel a queued or running fit.",
    upkeep.name: "Name a run, an import or a model.",
    upkeep.delete: "Delete runs, imports or models.",
    upkeep.prune: "Delete old runs, imports or models.",
    upkeep.audit: "Show who named, cancelled or deleted what.",
    serve.serve: "Serve the console and the REST API.",
    serve.worker: "Take fits or a plant's runs from a server.",
    token.token: "Create, list or revoke bearer tokens.",
    campaign.campaign: "Rehearse a campaign on twins, or submit it.",
    campaign.campaigns: "List the campaigns.",
    backup.backup: "Copy the database and settings to a folder.",
    backup.restore: "Fill an empty database from a backup.",
    simulate.simulate: "Serve a twin as a device.",
    connect.schema: "Print a TOML file's JSON Schema.",
    reproduce.reproduce: "Rerun a publication, and compare its figures.",
}
"""Each with its line in the help, in the order of the work."""
