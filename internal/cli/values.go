package cli

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/dates"
)

// shortestAddress is the length of the shortest usual one. Shorter text was meant as something else.
const shortestAddress = 26

func parseSwitch(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "1", "yes", "on":
		return true, nil
	case "false", "0", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%.40q is neither true nor false", text)
}

func parseMode(text string) (spvnode.Mode, error) {
	switch mode := spvnode.Mode(strings.ToLower(text)); mode {
	case spvnode.Auto, spvnode.Bloom, spvnode.Compact, spvnode.Full:
		return mode, nil
	}
	return "", fmt.Errorf("unknown mode %.40q: use auto, bloom, compact or full", text)
}

func parseMempool(text string) (spvnode.Mempool, error) {
	switch way := spvnode.Mempool(strings.ToLower(text)); way {
	case spvnode.AutoMempool, spvnode.AllMempool, spvnode.NoMempool:
		return way, nil
	}
	return "", fmt.Errorf("%.40q is not auto, all or off", text)
}

func parseRate(text string) (float64, error) {
	if rate, err := strconv.ParseFloat(text, 64); err == nil && rate > 0 && rate < 1 {
		return rate, nil
	}
	return 0, fmt.Errorf("%.40q is not a rate above 0 and below 1, such as 0.0001", text)
}

func parseTimeout(text string) (time.Duration, error) {
	withUnit := text
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		withUnit += "s"
	}
	timeout, err := time.ParseDuration(withUnit)
	if err != nil || timeout <= 0 {
		return 0, fmt.Errorf("%.40q is not a time above zero, such as 90 (seconds), 30s or 2m", text)
	}
	return timeout, nil
}

func parseBirthday(text string) (spvnode.Birthday, error) {
	height, date, err := dates.ParseBirthday(text)
	return spvnode.Birthday{Height: height, Date: date}, err
}

// parseListenAddress takes a port alone to mean that port on loopback.
func parseListenAddress(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host = "127.0.0.1"
		port = text
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", fmt.Errorf("%.60q is not HOST:PORT, such as 127.0.0.1:8080", text)
	}
	return net.JoinHostPort(host, port), nil
}

// expandHome does what the shell does not for --datadir=~/x or a service's variables.
func expandHome(path string) (string, error) {
	if path != "~" && !strings.HasPrefix(path, "~/") {
		return path, nil
	}
	home, err := os.UserHomeDir()
	return home + path[1:], err
}
