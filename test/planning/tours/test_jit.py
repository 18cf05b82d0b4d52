import logging

from mdg_ros.planning.tours import jit


def test_only_the_first_compilation_of_our_own_code_is_announced(caplog, monkeypatch):
    def function_of(module):
        names = {"__name__": module}
        exec("def double(x): return 2 * x", names)  # has no file, so it cannot be cached
        return jit.compiled(names["double"])

    caplog.set_level(logging.INFO, logger="mdg_ros")
    monkeypatch.setattr(jit._Announcer, "announced", False)
    assert function_of("logging")(1) == 2
    assert not caplog.messages
    assert function_of("mdg_ros.planning")(2) == function_of("mdg_ros.planning")(2) == 4
    assert len(caplog.messages) == 1
