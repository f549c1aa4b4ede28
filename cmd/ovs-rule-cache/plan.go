package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/spf13/cobra"

	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/ruleset"
)

// planVersion is the version of both the JSON and the flow file.
const planVersion = 1

// standardOutput as a file name.
const standardOutput = "-"

type planFlags struct {
	policyFlags
	output     string
	json       bool
	onePerRule bool
}

func planCommand() *cobra.Command {
	var f planFlags
	cmd := &cobra.Command{
		Use:   "plan --rules FILE --capacity N",
		Short: "Choose the rules for the small table, and write both tables",
		Long: `plan chooses the rules that take most traffic in a table of N entries, and prints
the share of the traffic that they take. It contacts no switch.

--output writes tables 0 and 1 for ovs-ofctl. A rule's own entries carry its
position in the input, from 1, as their cookie. Cover entries carry 0.`,
		Example: `  ovs-rule-cache plan --rules acl.rules --capacity 2000 --json
  ovs-rule-cache plan --rules acl.rules --capacity 2000 --trace acl.trace --output tables.flows
  ovs-ofctl add-flows br0 tables.flows`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.plan(cmd) },
	}
	f.register(cmd)
	cmd.Flags().StringVar(&f.output, "output", "", "write both tables to this `FILE`; - for standard output")
	cmd.Flags().BoolVar(&f.json, "json", false, "print one JSON object in place of the summary")
	cmd.Flags().BoolVar(&f.onePerRule, "one-entry-per-rule", false, "count as the paper does: one entry for a rule or a cover, whatever it expands to")
	return cmd
}

// A summary describes a plan. Its JSON names are public.
type summary struct {
	Version       int      `json:"version"`
	Algorithm     string   `json:"algorithm"`
	Capacity      int      `json:"capacity"`
	HitRatio      float64  `json:"hit_ratio"`
	Entries       int      `json:"entries"`      // as counted against the capacity
	FlowEntries   int      `json:"flow_entries"` // in table 0
	CoverEntries  int      `json:"cover_entries"`
	Rules         int      `json:"rules"`
	CachedRules   int      `json:"cached_rules"`
	PolicyEntries int      `json:"policy_entries"` // in table 1
	Warnings      []string `json:"warnings"`
}

// A choice is the small table for a policy. It does not keep the graph in memory.
type choice struct {
	policy  *ruleset.Policy
	cache   []depgraph.Flow
	summary summary
}

func (f *planFlags) choose(c *choice) error {
	policy, weights, err := f.load()
	if err != nil {
		return err
	}
	counting := depgraph.ByEntry
	if f.onePerRule {
		counting = depgraph.ByRule
	}
	graph := depgraph.Options{Counting: counting, Capacity: f.capacity, Budget: f.maxEdges, Weights: weights.Rules}.Build(policy)
	table := f.algorithm.Select(graph, weights.Rules, f.capacity)
	c.policy, c.cache = policy, table.Flows(policy)
	c.summary = f.summarise(policy, weights, table, c.cache)
	return nil
}

func (f *planFlags) plan(cmd *cobra.Command) error {
	if f.json && f.output == standardOutput {
		return errors.New("only one of --json and --output can go to standard output")
	}
	if err := f.check(f.output); err != nil {
		return err
	}
	var c choice
	chosen := make(chan error, 1)
	// A large policy takes long, and a signal should not have to wait for it.
	go func() { chosen <- f.choose(&c) }()
	select {
	case <-cmd.Context().Done():
		return cmd.Context().Err()
	case err := <-chosen:
		if err != nil {
			return err
		}
	}
	s := c.summary
	for _, warning := range s.Warnings {
		cmd.PrintErrln("warning:", warning)
	}

	write := func(w io.Writer) error { return writeTables(w, c.policy, c.cache) }
	if f.output == standardOutput {
		return write(cmd.OutOrStdout())
	}
	if f.output != "" {
		if err := replaceFile(f.output, write); err != nil {
			return err
		}
	}
	if f.json {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(s)
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), "hit ratio  %.1f%%\ntable 0    %d entries: %d cached rules, %d cover entries\ntable 1    %d entries: %d rules\n",
		100*s.HitRatio, s.FlowEntries, s.CachedRules, s.CoverEntries, s.PolicyEntries, s.Rules)
	return err
}

func (f *planFlags) summarise(policy *ruleset.Policy, weights ruleset.Weights, table *depgraph.Table, cache []depgraph.Flow) summary {
	s := summary{
		Version: planVersion, Algorithm: string(f.algorithm), Capacity: f.capacity,
		Entries: len(cache), FlowEntries: len(cache), PolicyEntries: len(policy.Entries),
		Rules: len(policy.Rules), CachedRules: len(slices.Collect(table.Rules())), Warnings: append([]string{}, policy.Notes...),
	}
	if total := weights.Total(); total > 0 {
		s.HitRatio = table.Weight(weights.Rules) / total
	}
	for _, flow := range cache {
		if flow.Cookie == 0 && flow.Priority > 0 {
			s.CoverEntries++
		}
	}
	if f.onePerRule {
		s.Entries = table.Used()
	}
	if note := table.Graph().Note(); note != "" {
		s.Warnings = append(s.Warnings, note+"; raise --max-edges to keep them")
	}
	if s.FlowEntries > f.capacity {
		s.Warnings = append(s.Warnings, fmt.Sprintf("with --one-entry-per-rule, table 0 needs %d real entries", s.FlowEntries))
	}
	return s
}

// writeTables puts the policy first and the small table in order of precedence,
// so that adding the lines one by one to empty tables misleads no packet.
func writeTables(w io.Writer, policy *ruleset.Policy, cache []depgraph.Flow) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "# ovs-rule-cache plan, version %d\n", planVersion)
	for _, table := range []iter.Seq[depgraph.Flow]{depgraph.EachPolicyFlow(policy), slices.Values(cache)} {
		for flow := range table {
			fmt.Fprintln(out, flow)
		}
	}
	return out.Flush()
}
