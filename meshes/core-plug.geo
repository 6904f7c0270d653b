// A core plug, 38 mm across and 100 mm long, with its axis along x. Lengths are in millimetres.
radius = 19;
length = 100;
h = 3.2;

Point(1) = {0, 0, 0, h};
For i In {0 : 3}
  Point(2 + i) = {0, radius * Cos(i * Pi / 2), radius * Sin(i * Pi / 2), h};
EndFor
For i In {0 : 3}
  Circle(1 + i) = {2 + i, 1, 2 + (i + 1) % 4};
EndFor
Curve Loop(1) = {1 : 4};
Plane Surface(1) = {1};
plug[] = Extrude {length, 0, 0} { Surface{1}; Layers{32}; };

Physical Volume("rock", 1) = {plug[1]};
Physical Surface("inlet", 2) = {1};
Physical Surface("outlet", 3) = {plug[0]};
