# The programs that a follow-up folder is handed to, in an environment of their own.

HANABI_INSTALL := .venv-hanabi/bin/pip install --quiet --constraint tools/joint-pe-constraints.txt

# Once this exists, `make test-slow` also gives a folder to hanabi and to asimov.
hanabi: .venv-hanabi/.installed

# hanabi's own requirements bring PyTorch and MPI, which its joint analysis does not need.
.venv-hanabi/.installed: tools/joint-pe-constraints.txt
	$(PYTHON) -m venv .venv-hanabi
	$(HANABI_INSTALL) asimov bilby_pipe gwpopulation schwimmbad
	$(HANABI_INSTALL) --no-deps hanabi-gw parallel-bilby
	@touch $@

# Takes every kind of pair to hanabi's likelihoods, and one to its end. Too slow for `make test`.
.PHONY: check-joint-pe
check-joint-pe: .venv/.dev-installed .venv-hanabi/.installed
	HANABI_ENV=$(abspath .venv-hanabi) $(BIN)/pytest --numprocesses 2 -rP tests/report/joint_pe/check_hanabi.py

# Run by hand: the coherence ratios of a lensed injection and of two unrelated ones.
.PHONY: check-coherence-ratio
check-coherence-ratio: .venv/.dev-installed .venv-hanabi/.installed
	HANABI_ENV=$(abspath .venv-hanabi) $(BIN)/pytest -rP tests/report/joint_pe/check_injections.py
