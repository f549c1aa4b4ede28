package main

import (
	"errors"

	"github.com/spf13/cobra"
)

func surveyCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "survey",
		Short:   "Watch the datapath's flows, and say what would save upcalls",
		Example: "  ovs-lru-agent survey",
		Hidden:  true,
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return errors.New("survey is not available in this build") },
	}
}
