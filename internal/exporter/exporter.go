// Package exporter serves a daemon's Prometheus metrics and health checks, with
// the flags, TLS and basic authentication that other exporters have.
package exporter

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"runtime"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/exporter-toolkit/web"
	"github.com/spf13/pflag"
)

// Limits on a client, so that a stalled one holds nothing for long.
const (
	readTimeout  = 10 * time.Second
	writeTimeout = time.Minute
	idleTimeout  = 5 * time.Minute
)

// Config says where and how to listen.
type Config struct {
	ListenAddress string // HOST:PORT; empty for no listener
	ConfigFile    string // exporter-toolkit's web configuration; empty for plain HTTP
}

// AddFlags binds c to --web.listen-address, whose default is port on loopback,
// and --web.config.file.
func (c *Config) AddFlags(flags *pflag.FlagSet, port int) {
	flags.StringVar(&c.ListenAddress, "web.listen-address", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)),
		"`HOST:PORT` for /metrics, /healthz and /readyz; empty for none")
	flags.StringVar(&c.ConfigFile, "web.config.file", "",
		"Prometheus web configuration `FILE` that turns on TLS or basic authentication")
}

// NewRegistry returns a registry that holds the Go and process collectors and
// the gauge NAMESPACE_build_info.
func NewRegistry(namespace, version string) *prometheus.Registry {
	buildInfo := prometheus.NewGauge(prometheus.GaugeOpts{
		Namespace:   namespace,
		Name:        "build_info",
		Help:        "Always 1; the labels give the versions of the program and of Go.",
		ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()},
	})
	buildInfo.Set(1)
	registry := prometheus.NewRegistry()
	registry.MustRegister(buildInfo, collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return registry
}

// Server is a bound listener. Call Serve or Close to release it.
type Server struct {
	listener   net.Listener // nil without a listen address
	configFile string
	log        *slog.Logger
}

// Listen checks the web configuration and binds the address, so that a daemon
// learns of a mistake in either before it starts its work.
func Listen(config Config, log *slog.Logger) (*Server, error) {
	if err := web.Validate(config.ConfigFile); err != nil {
		return nil, fmt.Errorf("read --web.config.file %s: %w", config.ConfigFile, err)
	}
	server := &Server{configFile: config.ConfigFile, log: log}
	if config.ListenAddress == "" {
		return server, nil
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", config.ListenAddress)
	if err != nil {
		return nil, fmt.Errorf("serve metrics: %w; give a free HOST:PORT with --web.listen-address", err)
	}
	server.listener = listener
	return server, nil
}

// Addr returns the bound HOST:PORT, or "" without a listener.
func (s *Server) Addr() string {
	if s.listener == nil {
		return ""
	}
	return s.listener.Addr().String()
}

// Close releases a server on which Serve will not be called.
func (s *Server) Close() error {
	if s.listener == nil {
		return nil
	}
	return s.listener.Close()
}

// Serve answers requests until ctx ends, and then returns nil. /healthz always
// succeeds. /readyz fails with ready's error, if it returns one.
func (s *Server) Serve(ctx context.Context, metrics prometheus.Gatherer, ready func(context.Context) error) error {
	if s.listener == nil {
		<-ctx.Done()
		return nil
	}
	server := &http.Server{
		Handler:      s.routes(metrics, ready),
		ReadTimeout:  readTimeout,
		WriteTimeout: writeTimeout,
		IdleTimeout:  idleTimeout,
	}
	stop := context.AfterFunc(ctx, func() { _ = s.Close() })
	defer stop()
	err := web.Serve(s.listener, server, &web.FlagConfig{WebConfigFile: &s.configFile}, s.log)
	// Either may find the listener closed already.
	_ = s.Close()
	_ = server.Close()
	if ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("serve metrics on %s: %w", s.Addr(), err)
}

func (s *Server) routes(metrics prometheus.Gatherer, ready func(context.Context) error) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{
		ErrorLog:      slog.NewLogLogger(s.log.Handler(), slog.LevelError),
		ErrorHandling: promhttp.ContinueOnError,
	}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintln(w, "ok")
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		if err := ready(r.Context()); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	})
	mux.Handle("GET /{$}", http.RedirectHandler("metrics", http.StatusFound))
	return mux
}
