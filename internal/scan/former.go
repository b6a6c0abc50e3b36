package scan

import "github.com/btcsuite/btcd/wire/v2"

// These are the former names, until the engine has moved to the new ones.

// Status is [Report].
type Status = Report

// Status is [Scanner.Report].
func (s *Scanner) Status() Report { return s.Report() }

// Scanned is part of [Scanner.SyncStatus].
func (s *Scanner) Scanned(name string) int32 { return s.SyncStatus(name).Scanned }

// Synced is part of [Scanner.SyncStatus].
func (s *Scanner) Synced(name string) bool { return s.SyncStatus(name).Synced() }

// Behind is [Scanner.NoteHeadersLost].
func (s *Scanner) Behind() { s.NoteHeadersLost() }

// Pressing is [Output.MustStore].
func (o *Output) Pressing() bool { return o.MustStore() }

// Services is part of [Config.Strangers].
func (c *Config) Services() []wire.ServiceFlag { return c.Strangers().Services }
