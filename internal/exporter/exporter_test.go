package exporter

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"go.uber.org/goleak"
	"golang.org/x/crypto/bcrypt"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var quiet = slog.New(slog.DiscardHandler)

// serve runs a server on a free loopback port until the test ends.
func serve(t *testing.T, configFile string, ready func(context.Context) error) string {
	t.Helper()
	server, err := Listen(Config{ListenAddress: "127.0.0.1:0", ConfigFile: configFile}, quiet)
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan error)
	go func() { done <- server.Serve(t.Context(), NewRegistry("demo", "1.2"), ready) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Errorf("Serve: %v", err)
		}
	})
	return server.Addr()
}

func expect(t *testing.T, client *http.Client, url string, status int, text string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	response, err := client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != status || !strings.Contains(string(body), text) {
		t.Errorf("GET %s = %d %.200q, %v; want %d with %q", url, response.StatusCode, body, err, status, text)
	}
}

func writeConfig(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "web.yml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestRoutes(t *testing.T) {
	var ready atomic.Bool
	base := "http://" + serve(t, "", func(context.Context) error {
		if !ready.Load() {
			return errors.New("no switch")
		}
		return nil
	})
	client := &http.Client{Transport: &http.Transport{}}
	expect(t, client, base+"/metrics", http.StatusOK, `version="1.2"} 1`)
	expect(t, client, base+"/", http.StatusOK, "demo_build_info")
	expect(t, client, base+"/other", http.StatusNotFound, "")
	expect(t, client, base+"/healthz", http.StatusOK, "ok")
	expect(t, client, base+"/readyz", http.StatusServiceUnavailable, "no switch")
	ready.Store(true)
	expect(t, client, base+"/readyz", http.StatusOK, "ok")
}

func TestTLSAndBasicAuthentication(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certDER, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(key)
	hash, hashErr := bcrypt.GenerateFromPassword([]byte("right"), bcrypt.MinCost)
	if err := errors.Join(certErr, keyErr, hashErr); err != nil {
		t.Fatal(err)
	}
	cert := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})
	address := serve(t, writeConfig(t, fmt.Sprintf("tls_server_config: {cert: %q, key: %q}\nbasic_auth_users: {ops: %q}\n",
		cert, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), hash)), nil)

	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(cert)
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
	expect(t, client, "https://ops:right@"+address+"/metrics", http.StatusOK, "demo_build_info")
	expect(t, client, "https://ops:wrong@"+address+"/metrics", http.StatusUnauthorized, "")
	expect(t, client, "https://"+address+"/metrics", http.StatusUnauthorized, "")
	expect(t, client, "http://ops:right@"+address+"/metrics", http.StatusBadRequest, "")
}

func TestListenNamesTheFlagAtFault(t *testing.T) {
	for _, test := range []struct {
		config Config
		want   string
	}{
		{Config{ListenAddress: serve(t, "", nil)}, "--web.listen-address"},
		{Config{ListenAddress: "9000"}, "--web.listen-address"},
		{Config{ConfigFile: filepath.Join(t.TempDir(), "absent")}, "--web.config.file"},
		{Config{ConfigFile: writeConfig(t, "basic_auth_user: {}")}, "basic_auth_user"},
	} {
		if _, err := Listen(test.config, quiet); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("Listen(%+v): error %v, want one with %q", test.config, err, test.want)
		}
	}
}

func TestDefaultAddressIsLoopback(t *testing.T) {
	var config Config
	config.AddFlags(pflag.NewFlagSet("", pflag.ContinueOnError), 1234)
	if config.ListenAddress != "127.0.0.1:1234" {
		t.Errorf("default address %q", config.ListenAddress)
	}
}
