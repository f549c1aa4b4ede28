package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
)

// contender is a kind of switch. Both chassis of its network run it.
type contender struct {
	name    string
	prefix  string
	patched bool
	keys    []string // of Open_vSwitch:other_config
	tuner   []string // an agent that runs beside each switch until the end
	survey  []string // an agent that watches the first switch, and ends by itself
}

// parseContenders reads -switches, for a run of the given length.
func parseContenders(length time.Duration) ([]contender, error) {
	agent, err := filepath.Abs(*agentPath)
	if err != nil {
		return nil, err
	}
	var contenders []contender
	for _, item := range splitList(*switches) {
		name, prefix, named := strings.Cut(item, "=")
		c := contender{name: name}
		switch {
		case named || name == "ours":
			c.patched, c.keys = true, append(splitList(*oursKeys), retention.KeyDatapath+"=true")
		case name == "long":
			c.keys = []string{"max-idle=300000"}
		case name == "tuned":
			c.tuner = append([]string{agent, "--tune-max-idle", "--accept-hazard", "all"}, strings.Fields(*agentFlags)...)
		case name == "surveyed":
			c.survey = append([]string{agent, "survey", "--json", "--duration", length.String()}, strings.Fields(*agentFlags)...)
		case name != "stock":
			return nil, fmt.Errorf("-switches: no switch %q; see -help", name)
		}
		if c.patched {
			c.prefix, err = sandbox.Find(prefix)
		} else {
			c.prefix, err = sandbox.FindStock()
		}
		if err != nil {
			return nil, err
		}
		contenders = append(contenders, c)
	}
	if len(contenders) == 0 {
		return nil, errors.New("-switches names no switch")
	}
	return contenders, nil
}

// configure gives a new switch the contender's settings.
func (n *network) configure(c *chassis) error {
	for _, key := range n.keys {
		if _, err := c.Vsctl(n.ctx, "set", "Open_vSwitch", ".", "other_config:"+key); err != nil {
			return err
		}
	}
	if !n.patched {
		return nil
	}
	err := c.RequirePatched(n.ctx)
	if err == nil && *audit {
		_, err = c.Appctl(n.ctx, "retention/audit", "on")
	}
	return err
}

func (n *network) startAgents() error {
	if n.survey != nil {
		cmd := n.command(n.chassis[0], n.survey...)
		cmd.Stdout, cmd.Stderr = &n.surveyOutput, &n.surveyOutput
		n.surveying = cmd
		return sandbox.InNamespace(n.chassis[0].netns.path(), cmd.Start)
	}
	if n.tuner != nil {
		return errors.Join(n.daemon(n.chassis[0], n.tuner...), n.daemon(n.chassis[1], n.tuner...))
	}
	return nil
}

// conclude prints what the survey or the audit found.
func (n *network) conclude(w io.Writer) error {
	if n.surveying != nil {
		err := n.surveying.Wait()
		state := n.surveying.ProcessState
		fmt.Fprintf(w, "\n%s: the survey took %.2f s of CPU, and said:\n%s", n.name, (state.UserTime() + state.SystemTime()).Seconds(), &n.surveyOutput)
		return err
	}
	if !n.patched || !*audit {
		return nil
	}
	var skipped, differences uint64
	for _, c := range n.chassis {
		reply, err := c.Appctl(n.ctx, retention.StatsCommand)
		if err != nil {
			return err
		}
		stats, err := retention.ParseStats(reply)
		if err != nil {
			return err
		}
		for _, datapath := range stats.Datapaths {
			skipped += datapath.TranslationsSkipped
			differences += datapath.AuditDifferences
		}
		for line := range strings.Lines(c.Log(sandbox.Switch)) {
			if strings.Contains(line, "audit") {
				fmt.Fprint(w, line)
			}
		}
	}
	fmt.Fprintf(w, "\n%s: the audit of both chassis found %d differences in %d skipped translations\n", n.name, differences, skipped)
	if differences > 0 || skipped == 0 {
		return fmt.Errorf("%s: the audit should find skipped translations, and no difference", n.name)
	}
	return nil
}
