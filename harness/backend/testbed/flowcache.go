package testbed

import (
	"context"
	"errors"
	"net"
	"time"
)

func (t *Testbed) insertFlowCache(_ context.Context, _ int, toController net.Conn) (net.Conn, error) {
	return nil, errors.Join(errors.New("this build has no flow cache"), toController.Close())
}

func (t *Testbed) tickFlowCache(context.Context, time.Duration) error { return nil }
