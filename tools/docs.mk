# The manual as a site. A warning, such as a link to a missing page or heading, fails the build.

.PHONY: docs docs-examples

docs: .venv/.docs-installed
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs scratch/site
	@echo "Open scratch/site/index.html"

# Takes the tutorial's output and the pictures from the demo again. The pictures need Chromium.
docs-examples: .venv/.dev-installed
	UPDATE_TUTORIAL=1 $(BIN)/pytest tests/release/test_tutorial.py
	$(BIN)/python tools/take_screenshots.py

.venv/.docs-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[docs]'
	@touch .venv/.installed $@
