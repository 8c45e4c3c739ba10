# For GNU make and BSD make alike. Settings such as TRACES=DIR reach the recipes through the environment, so that a
# path may hold any character.

BIN = node_modules/.bin
TS = node -r ts-node/register/transpile-only
GVE = node dist/share/bin/gve.js
DEPS = node_modules/.installed

.PHONY: all build demo test lint conformance diff-upstream pin covers coverage mutants bench test-linux test-tap
.PHONY: bench-tap web test-web test-package clean

all: build

$(DEPS): package-lock.json
	npm install --no-save --ignore-scripts --no-audit --no-fund
	@touch $@

build: $(DEPS)
	@npm run --silent build

demo: build
	@$(TS) share/demo/main.ts

test: $(DEPS)
	@npm test --silent

lint: $(DEPS)
	$(BIN)/tsc -p .
	$(BIN)/tsc -p share/web
	$(BIN)/eslint .
	$(BIN)/prettier --check --log-level warn .

conformance: $(DEPS)
	@$(TS) share/conformance/main.ts "$$TRACES"

diff-upstream: $(DEPS)
	@$(TS) share/diff/main.ts --upstream "$$UPSTREAM" --html "$$HTML"

pin: $(DEPS)
	@$(TS) share/diff/main.ts --pin --upstream "$$UPSTREAM" --origin "$$ORIGIN" --commit "$$COMMIT"

covers: $(DEPS)
	@$(TS) share/diff/main.ts --covers

coverage: $(DEPS)
	@$(BIN)/c8 npm test --silent

mutants: $(DEPS)
	@$(TS) share/mutants/main.ts

bench: build
	@$(TS) share/bench/main.ts "$$JSON"

web: $(DEPS)
	@$(TS) share/web/build/main.ts

# These need more than Node: see share/doc/testing.md.
test-linux: build
	@$(TS) tests/system/linux/main.ts

test-tap: build
	@$(BIN)/mocha --reporter spec 'tests/system/tap/*.system.ts'

bench-tap: build
	@$(TS) tests/system/tap/bench.ts

test-web: web
	@$(BIN)/mocha --reporter spec 'tests/system/web/*.system.ts'

test-package: $(DEPS)
	@$(BIN)/mocha --reporter spec 'tests/system/package/*.system.ts'

clean:
	rm -rf dist build coverage
