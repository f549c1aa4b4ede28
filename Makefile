# 'make help' lists the targets.

PREFIX ?= /usr/local
VERSION ?= 0.1.0$(shell git log -1 --format=+git%cd.%h --date=format:%Y%m%d%H%M 2>/dev/null)

GO := ci/with-go go
TREE := ovs-patches/ovs-tree
PROOF := $(GO) test -count=1 -timeout 2h ./ovs-patches/proof
# Many tests wait for a daemon or the clock, so more run at once than there are cores.
JOBS := $(shell echo $$((2 * $$(nproc))))
# 'make lint' vets, and the race detector would sleep a second at each exit.
GO_TEST := CI=true GORACE=atexit_sleep_ms=0 $(GO) test -count=1 -vet=off -p $(JOBS) -timeout 20m
# The race detector makes computing ten times slower, and has nothing to find here:
# these packages start no goroutine, or test only the switch's C.
SEQUENTIAL := ./harness/backend/sim ./harness/model ./harness/report ./harness/workload \
	./internal/policy ./flowcache/internal/store ./flowcache/internal/table \
	./rulecache/depgraph ./rulecache/match ./rulecache/overlap ./rulecache/replace \
	./rulecache/ruleset ./ovs-patches/proof/cost ./ovs-patches/proof/datapath

# Git refuses to describe a checkout that belongs to another user.
export GOFLAGS += -buildvcs=false

# After sudo, what was built still belongs to the owner of the checkout.
GIVE_BACK := @[ -z "$$SUDO_USER" ] || chown -fR --reference=. bin build || true

.NOTPARALLEL:
.PHONY: all help deps build ovs ovs-stock demo test lint install deb static image clean \
	ovs-edit patches series check-ovs check-asan check-long check-mutant \
	check-series check-alone check-install check-image check-vm check-vagrant cost ovn changes search

all: build ovs ## Build the commands and the switch

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 15

deps: ## Install the packages that a build and a Mininet run need
	@ci/install build demo

build: ## Build the commands into bin/
	$(GO) build -ldflags '-X ovs-lru/internal/cli.Version=$(VERSION)' -o bin/ ./cmd/...
	$(GIVE_BACK)

static: ## Build the agent for any amd64 or arm64 Linux host, into build/static
	for arch in $(or $(ARCH),amd64 arm64); do \
		CGO_ENABLED=0 GOOS=linux GOARCH=$$arch $(GO) build -trimpath \
			-ldflags '-s -w -X ovs-lru/internal/cli.Version=$(VERSION)' \
			-o build/static/ovs-lru-agent-linux-$$arch ./cmd/ovs-lru-agent || exit; \
	done
	cp LICENSE NOTICE build/static
	$(GIVE_BACK)

image: static ## Build the agent's container image with podman; ARCH=arm64 for another machine
	@ci/install image
	podman build $(if $(ARCH),--platform linux/$(ARCH)) -t ovs-lru-agent \
		-f packaging/container/Containerfile build/static

ovs: ## Build the patched switch into build/ovs; OVS_SRC=DIR takes your own tree
	@$(TREE) build
	$(GIVE_BACK)

ovs-stock: ## Build the unpatched switch, with the same flags, into build/ovs-stock
	@$(TREE) build stock
	$(GIVE_BACK)

demo: deps all ## Count the table misses saved on Mininet (needs root)
	bin/bench run --backend mininet --speed 5 --hosts 20

test: ## Run all the quick tests (needs root)
	@[ "$$(id -u)" = 0 ] || { echo "Mininet needs root; run 'sudo make test'" >&2; exit 1; }
	@ci/install build demo test
	@$(MAKE) --no-print-directory ovs ovs-stock
	$(TREE) check patched -k retention -k revert -j$(JOBS)
	$(GO_TEST) $(SEQUENTIAL)
	$(GO_TEST) -race $$($(GO) list ./... | grep -vxF "$$($(GO) list $(SEQUENTIAL))")

lint: ## Run the linters and type checkers
	@ci/install build lint
	ci/with-go ci/lint

install: all ## Install under PREFIX, and DESTDIR if set
	packaging/install '$(DESTDIR)' '$(PREFIX)'

deb: ## Build a Debian package into build/
	@ci/install build deb
	@$(MAKE) --no-print-directory all
	packaging/debian/build '$(VERSION)'
	$(GIVE_BACK)

clean: ## Remove what was built, but not the cache or an edited tree
	rm -rf bin $(filter-out build/ovs-edit,$(wildcard build/*))

ovs-edit: ## Make a patched source tree in build/ovs-edit
	@$(TREE) edit

patches: ## Turn build/ovs-edit back into ovs-patches/
	@$(TREE) save

series: ## Write the four patch series into build/series
	@$(TREE) series

check-series: ## Build every patch of every series in turn
	@$(TREE) steps

check-alone: ## Build every patch of fixes, and of datapath, with no other series
	@$(TREE) steps fixes
	@$(TREE) steps datapath

check-ovs: ## Run OVS's whole test suite; fail on a test that passes unpatched
	ovs-patches/check-ovs -j$(JOBS) $(TESTS)

check-asan: ovs-stock ## Run the retention and differential tests under ASan and UBSan
	$(TREE) build asan
	$(TREE) check asan -k retention -k revert -j$(JOBS)
	OVS_LRU_PREFIX='$(CURDIR)/build/ovs-asan' $(PROOF)/... -run Differential

check-long: ovs ovs-stock ## Run the long differential tests
	$(PROOF) ./ovs-patches/proof/datapath -run Differential -seeds 5 -steps 2000

check-mutant: ovs-stock ## Show that the differential test and the audit catch a broken switch
	$(TREE) build mutant
	$(PROOF) ./ovs-patches/proof/datapath -run Mutant -v -mutant '$(CURDIR)/build/ovs-mutant'

check-install: deb ## Try the package and an installed clone, with the checkout gone
	packaging/check

check-image: static ovs-stock ## Run the agent's image beside a switch, and check its DaemonSet (needs root)
	@ci/install image
	$(GO) -C packaging/kubernetes test -count=1 ./...
	packaging/container/check

check-vm: deb ## Try the package in a booted machine, or only CHECKS='bench services'
	@ci/install vm
	ci/vm/check $(CHECKS)

check-vagrant: deb ## Bring the Vagrant machine up under libvirt, and use it
	@ci/install vm vagrant
	ci/vm/vagrant

cost: ovs ovs-stock ## Measure the patched switch beside the unpatched one
	$(PROOF)/cost -run '^$$' -bench .

ovn: all ovs-stock ## Run OVN on stock, a long max-idle and retention; ARGS=-help (needs root)
	@ci/install demo ovn
	$(GO) run ./ovs-patches/proof/ovn $(ARGS)

changes: ovs ovs-stock ## Measure table changes with many idle datapath flows
	$(PROOF)/datapath -run '^$$' -bench Changes -benchtime 1x $(ARGS)

search: ovs ovs-stock ## Look for traffic on which the datapath does worse than stock
	$(PROOF)/datapath -v -run Search -cases 200 $(ARGS)
