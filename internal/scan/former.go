package scan

// These are the former names, until the engine has moved to the new ones.

// Status is [Scanner.Report].
func (s *Scanner) Status() Report { return s.Report() }

// Scanned is part of [Scanner.SyncStatus].
func (s *Scanner) Scanned(name string) int32 { return s.SyncStatus(name).Scanned }

// Behind is [Scanner.NoteHeadersLost].
func (s *Scanner) Behind() { s.NoteHeadersLost() }
