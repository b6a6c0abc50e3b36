package cli

import systemd "github.com/coreos/go-systemd/v22/daemon"

// What a daemon tells systemd, for a unit of Type=notify.
const (
	systemdReady         = systemd.SdNotifyReady
	systemdStopping      = systemd.SdNotifyStopping
	systemdStillStarting = "EXTEND_TIMEOUT_USEC=60000000"
)

// tellSystemd does nothing unless systemd started the process.
func (in *invocation) tellSystemd(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		in.node.Log.Info("cannot reach systemd", "err", err)
	}
}
