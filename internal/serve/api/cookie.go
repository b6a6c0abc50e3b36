package api

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spvnode/spvnode/internal/atomicfile"
)

// The files through which clients find a daemon. Each holds one value and no more,
// so that a shell can paste it into a command.
const (
	cookieFile = ".cookie"
	urlFile    = ".url"
)

// advertise writes the address last, so whoever finds it finds the token too.
func advertise(dir, token, url string) error {
	if err := atomicfile.WritePrivate(filepath.Join(dir, cookieFile), []byte(token)); err != nil {
		return err
	}
	return atomicfile.WritePrivate(filepath.Join(dir, urlFile), []byte(url))
}

func withdraw(dir string) error {
	var failures []error
	for _, name := range []string{urlFile, cookieFile} {
		if err := os.Remove(filepath.Join(dir, name)); !errors.Is(err, fs.ErrNotExist) {
			failures = append(failures, err)
		}
	}
	return errors.Join(failures...)
}

func readAdvertised(dir, name string) (string, error) {
	text, err := os.ReadFile(filepath.Join(dir, name))
	if errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("%w for %s: start one with `spvnode run`", ErrNoDaemon, dir)
	}
	if err != nil {
		return "", fmt.Errorf("cannot reach the daemon: %w; run this as the user who runs it", err)
	}
	return strings.TrimSpace(string(text)), nil
}

// prove answers a challenge in a way that only the key's holder can.
func prove(key []byte, challenge string) string {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte("spvnode hello " + challenge))
	return hex.EncodeToString(mac.Sum(nil))
}
