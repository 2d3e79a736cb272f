"""Every public function, and the classes that they return. The work is done in the layers below."""
