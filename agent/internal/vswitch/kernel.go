package vswitch

import (
	"context"
	"fmt"

	"github.com/digitalocean/go-openvswitch/ovsnl"
)

const kernelType = "system"

// ReadKernel returns the counters of the kernel's datapaths in this network
// namespace, without ovs-vswitchd's help. It fails if the module is not loaded,
// or if netlink is forbidden.
func ReadKernel(ctx context.Context) ([]Counters, error) {
	type outcome struct {
		counters []Counters
		err      error
	}
	// ovsnl takes no deadline, and the kernel may wait for the datapath's lock.
	done := make(chan outcome, 1)
	go func() {
		counters, err := listKernel()
		done <- outcome{counters, err}
	}()
	var o outcome
	select {
	case o = <-done:
	case <-ctx.Done():
		o.err = ctx.Err()
	}
	if o.err != nil {
		return nil, fmt.Errorf("read the kernel's datapaths: %w", o.err)
	}
	return o.counters, nil
}

func listKernel() ([]Counters, error) {
	client, err := ovsnl.New()
	if err != nil {
		return nil, err
	}
	defer client.Close()
	datapaths, err := client.Datapath.List()
	var counters []Counters
	for _, d := range datapaths {
		counters = append(counters, Counters{
			Name: kernelType + "@" + d.Name,
			Hits: d.Stats.Hit, Upcalls: d.Stats.Missed, Lost: d.Stats.Lost, Flows: int(d.Stats.Flows),
			HasMasks: true, Masks: int(d.MegaflowStats.Masks), MaskHits: d.MegaflowStats.MaskHits,
		})
	}
	return counters, err
}
