package target

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"ovs-lru/internal/textfile"
)

const maxPEMSize = 4 << 20

// TLSFiles names the PEM files of an ssl: connection.
type TLSFiles struct {
	PrivateKey, Certificate, CACert string
}

// AddFlags registers --private-key, --certificate and --ca-cert, the names that
// Open vSwitch's own tools use.
func (f *TLSFiles) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&f.PrivateKey, "private-key", "", "PEM `FILE` with the private key for ssl:")
	flags.StringVar(&f.Certificate, "certificate", "", "PEM `FILE` with the certificate for that key")
	flags.StringVar(&f.CACert, "ca-cert", "", "PEM `FILE` with the authorities that sign peers' certificates")
}

// Load returns a configuration for dialling and listening. As in Open vSwitch,
// both ends must show a certificate that the authority signed, and host names
// are not compared: the certificates of ovs-pki hold none.
func (f TLSFiles) Load() (*tls.Config, error) {
	if f.PrivateKey == "" || f.Certificate == "" || f.CACert == "" {
		return nil, errNoTLS
	}
	key, keyErr := textfile.ReadFile(f.PrivateKey, maxPEMSize)
	certificate, certificateErr := textfile.ReadFile(f.Certificate, maxPEMSize)
	authorities, authoritiesErr := textfile.ReadFile(f.CACert, maxPEMSize)
	if err := cmp.Or(keyErr, certificateErr, authoritiesErr); err != nil {
		return nil, fmt.Errorf("load TLS files: %w", err)
	}
	identity, err := tls.X509KeyPair(certificate, key)
	if err != nil {
		return nil, fmt.Errorf("load certificate %s with key %s: %w", f.Certificate, f.PrivateKey, err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(authorities) {
		return nil, fmt.Errorf("load CA certificate: %s holds no PEM certificate", f.CACert)
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS12,
		Certificates: []tls.Certificate{identity},
		ClientAuth:   tls.RequireAnyClientCert,
		// This turns off the check of the host name along with that of the
		// chain, which VerifyConnection then makes for both roles.
		InsecureSkipVerify: true, //nolint:gosec
		VerifyConnection:   func(s tls.ConnectionState) error { return verifyChain(s.PeerCertificates, roots) },
	}, nil
}

func verifyChain(chain []*x509.Certificate, roots *x509.CertPool) error {
	if len(chain) == 0 {
		return errors.New("the peer showed no certificate")
	}
	intermediates := x509.NewCertPool()
	for _, c := range chain[1:] {
		intermediates.AddCert(c)
	}
	_, err := chain[0].Verify(x509.VerifyOptions{
		Roots: roots, Intermediates: intermediates, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny},
	})
	if err != nil {
		return fmt.Errorf("check the peer's certificate against --ca-cert: %w", err)
	}
	return nil
}
