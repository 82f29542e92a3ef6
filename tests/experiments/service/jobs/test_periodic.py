from api.webhook import send
from experiments.service.service import Service
from tests.experiments.rigs import SHORT


def test_a_sweep_that_fails_gets_an_alert_and_a_traceback_and_holds_up_no_other(
    bench, monkeypatch, caplog
):
    service, run = Service(bench, send), bench.database.run
    for _ in range(2):
        bench.run(SHORT)
    with monkeypatch.context() as patch:
        patch.setattr(bench.database, "run", lambda number: run(number) if number == 2 else 1 / 0)
        for _ in range(2):
            service.periodic.attempt("following up", service._announce)
    assert [bool(run(number).announced_at) for number in (1, 2)] == [False, True]
    (alert,) = service.alerts()
    assert alert.code == "service" and "following up: internal error: Zero" in alert.message
    assert caplog.text.count("Traceback") == 1
    service.periodic.attempt("following up", service._announce)
    assert service.alerts() == []
